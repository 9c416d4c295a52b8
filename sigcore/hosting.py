"""What a program that hosts detectors and learners needs beyond the public API. `stream` imports nothing else.

Unlike the names in `sigcore.__all__`, these may change from one release to the next.
"""

from sigcore.bags import stored
from sigcore.bags.erasures import Erasure, Erasures
from sigcore.bags.files import extend_bags, has_remains, open_bags
from sigcore.bags.storage import Storage
from sigcore.base.turns import Turns
from sigcore.batch import batches
from sigcore.detection import diagnosis, speed
from sigcore.detection.all_profiles import ALL_PROFILES, joint_budget, judge_with_all, sharing_budget
from sigcore.detection.decisions import STAGES, Decisions
from sigcore.detection.decoy_tally import DecoyRate, DecoyTally, expected_false_flags
from sigcore.detection.decoys import Decoys
from sigcore.detection.document_drift import DocumentDrift
from sigcore.detection.engine import Engine
from sigcore.detection.explanation import Explanation, explain
from sigcore.detection.verdicts import NOTE_ON_RECITING, OUTCOMES
from sigcore.group import Group
from sigcore.learning import offline, solve_job
from sigcore.learning.events import EVENT_KINDS, MONITORS, REMOVED_OUTPUTS, Event
from sigcore.learning.keeper import BagKeeper
from sigcore.learning.labels import Label, Origin
from sigcore.learning.learner import Checkpoint, Learner, Taken, empty_bag
from sigcore.learning.log_health import LogHealth
from sigcore.learning.mark import LostMark
from sigcore.learning.rehearsal import rehearsal_command
from sigcore.learning.solves import Task
from sigcore.log.ids import id_hash
from sigcore.recognition.segment_pool import SegmentPool
from sigcore.scoring.partial_prompts import GAPS, Gap, NotedDocument, PromptGaps, PromptNotes, notes_on
from sigcore.scoring.scorer import DEFAULT_CACHE_MIB, DEFAULT_MAX_TOKENS
from sigcore.signatures.signature import Signature, SolveReport
from sigcore.stats.rates import Rate
from sigcore.storage.blob import Blob
from sigcore.storage.disks import Disk, DurableFolder, Folder, sync_folder, writing_to
from sigcore.text.lookalikes import lookalikes
from sigcore.text.tokenizer import Tokenizer, whole_characters
from sigcore.verdict import CAVEATS, Source, Span
from sigcore.watermarks.evidence import Evidence
from sigcore.watermarks.toolkits import TOOLKITS

__all__ = [  # noqa: RUF022
    # Judging
    "Engine", "Decisions", "DocumentDrift", "Explanation", "batches", "diagnosis", "explain", "speed",
    "Tokenizer", "lookalikes", "whole_characters", "DEFAULT_CACHE_MIB", "DEFAULT_MAX_TOKENS", "TOOLKITS",
    "ALL_PROFILES", "joint_budget", "judge_with_all", "sharing_budget", "Turns",
    # Learning
    "Learner", "BagKeeper", "Checkpoint", "Evidence", "Label", "Origin", "Taken", "Task",
    "empty_bag", "offline", "solve_job", "LogHealth", "LostMark", "rehearsal_command",
    "GAPS", "Gap", "NotedDocument", "PromptGaps", "PromptNotes", "notes_on",
    # Storing
    "Erasure", "Erasures", "Group", "Signature", "SolveReport", "id_hash", "stored",
    "extend_bags", "has_remains", "open_bags", "Blob", "SegmentPool", "Storage",
    "Disk", "DurableFolder", "Folder", "sync_folder", "writing_to",
    # Reporting
    "DecoyRate", "DecoyTally", "Decoys", "expected_false_flags",
    "Event", "Rate", "CAVEATS", "EVENT_KINDS", "MONITORS", "OUTCOMES", "REMOVED_OUTPUTS", "STAGES", "Source", "Span",
    "NOTE_ON_RECITING",
]  # fmt: skip
