"""The program, or a part of its texts, on HiGHS.

Tighter than the printed form: tokens covered by the same candidates share one variable, and need none if there is
only one such candidate; a variable is linked to its candidates only in the direction that a text could cheat in;
and each big-M is the exact worst case of its row.
"""

import math

import highspy
import numpy as np
from scipy import sparse

from sigcore.base.arrays import Bools, Floats, Ints, owners
from sigcore.milp.program import Program
from sigcore.watermarks.evidence import totals


def _matrix(rows: Ints, columns: Ints, values: Floats | float, shape: tuple[int, int]) -> sparse.csr_array:
    return sparse.csr_array((np.broadcast_to(values, rows.shape), (rows, columns)), shape=shape)


def solve_texts(whole: Program, texts: Ints, start: Bools, seconds: float) -> tuple[Bools, int]:
    """Rescue as many of `texts` as can be, with no regard for the others. Returns the choice and an upper bound."""
    program = whole.only(texts)
    text_of, positions = owners(program.offsets), np.flatnonzero(program.counted)
    padded = np.append(program.candidate_at, np.full(program.order, -1))
    covers = padded[positions[:, None] + np.arange(program.order)]
    positions, covers = positions[covers.max(axis=1) >= 0], covers[covers.max(axis=1) >= 0]
    if not len(positions):
        return start, int(program.rescued(start).sum())
    cells, cell_of = np.unique(np.sort(covers, axis=1), axis=0, return_inverse=True)
    candidates = np.unique(cells[cells >= 0])
    joint = np.flatnonzero((cells >= 0).sum(axis=1) > 1)

    # Columns: a candidate is dropped | a joint cell is dropped | a text is rescued.
    text_count, first_text = len(texts), len(candidates) + len(joint)
    width, each_text = first_text + text_count, np.arange(text_count)
    column_of = np.searchsorted(candidates, cells[:, -1])
    column_of[joint] = len(candidates) + np.arange(len(joint))
    rows, columns = text_of[positions], column_of[cell_of.ravel()]
    margin, count = totals(program.margins, program.counted, program.offsets)

    def switched(losses: sparse.csr_array, room: Floats) -> tuple[sparse.csr_array, Floats]:
        """losses <= room for a rescued text; rows that cannot fail are left out."""
        worst = losses.maximum(0).sum(axis=1)
        binding = np.flatnonzero(worst > room)
        return (losses + _matrix(each_text, first_text + each_text, worst - room, losses.shape))[binding], worst[
            binding
        ]

    shape = (text_count, width)
    blocks = [
        switched(_matrix(rows, columns, program.margins[positions], shape), margin - program.intercepts),
        switched(_matrix(rows, columns, 1.0, shape), count - program.min_kept),
    ]
    losses = sparse.vstack([block for block, _ in blocks]).tocoo()
    costly, helpful = (np.isin(column_of[joint], losses.col[side]) for side in (losses.data > 0, losses.data < 0))
    cell, slot = np.nonzero(cells[joint] >= 0)
    member = np.searchsorted(candidates, cells[joint][cell, slot])
    each_pair, each_cell = np.arange(len(cell)), np.arange(len(joint))
    pairs, sums = (len(cell), width), (len(joint), width)
    at_least = _matrix(each_pair, member, 1.0, pairs) - _matrix(each_pair, column_of[joint][cell], 1.0, pairs)
    at_most = _matrix(each_cell, column_of[joint], 1.0, sums) - _matrix(cell, member, 1.0, sums)
    for links in (at_least[np.flatnonzero(costly[cell])], at_most[np.flatnonzero(helpful)]):
        blocks.append((links, np.zeros(links.shape[0])))

    initial = np.concatenate(
        [start[candidates], np.append(start, False)[cells[joint]].any(axis=1), program.rescued(start)]
    )
    is_text = np.arange(width) >= first_text
    integral = is_text | (np.arange(width) < len(candidates))
    matrix = sparse.vstack([block for block, _ in blocks], format="csr")
    found, bound = maximise(is_text, matrix, np.concatenate([b for _, b in blocks]), integral, initial, seconds)
    dropped = start.copy()
    dropped[candidates] = found[: len(candidates)]
    return dropped, bound


def maximise(
    rewarded: Bools, matrix: sparse.csr_array, limits: Floats, integral: Bools, start: Bools | None, seconds: float
) -> tuple[Bools, int]:
    """Set the most rewarded variables to 1, with ``matrix @ x <= limits``. Returns x and an upper bound."""
    model = highspy.HighsLp()
    model.num_row_, model.num_col_ = matrix.shape
    model.sense_ = highspy.ObjSense.kMaximize
    model.col_cost_ = rewarded.astype(np.float64)
    model.col_lower_, model.col_upper_ = np.zeros(len(rewarded)), np.ones(len(rewarded))
    model.row_lower_, model.row_upper_ = np.full(len(limits), -np.inf), limits
    model.a_matrix_.format_ = highspy.MatrixFormat.kRowwise
    model.a_matrix_.start_, model.a_matrix_.index_, model.a_matrix_.value_ = matrix.indptr, matrix.indices, matrix.data
    kinds = (highspy.HighsVarType.kContinuous, highspy.HighsVarType.kInteger)
    model.integrality_ = [kinds[flag] for flag in integral.tolist()]
    solver = highspy.Highs()
    for name, value in {"output_flag": False, "threads": 1, "time_limit": seconds, "mip_abs_gap": 0.99}.items():
        solver.setOptionValue(name, value)
    solver.passModel(model)
    best = np.zeros(len(rewarded), np.bool_)
    if start is not None:
        best, solution = start, highspy.HighsSolution()
        solution.col_value = start.astype(np.float64)
        solver.setSolution(solution)
    solver.run()
    info, bound = solver.getInfo(), int(rewarded.sum())
    if info.primal_solution_status == highspy.kSolutionStatusFeasible:
        best = np.array(solver.getSolution().col_value) > 0.5
        if math.isfinite(info.mip_dual_bound):
            bound = min(bound, math.floor(info.mip_dual_bound + 1e-3))
    return best, bound
