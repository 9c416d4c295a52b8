"""All that is known of formats 1 to 3, and of older calibrations. Each is opened as a bag of the present format.

docs/architecture.md gives their limits, and `tests/data` has a sample of each.
"""

from sigcore.bags.older.blobs import arrays_of_any_format
from sigcore.bags.older.centred import CentredCalibration
from sigcore.bags.older.checkpoints import origins_held
from sigcore.bags.older.files import read_json_file
from sigcore.bags.older.manifests import assemble, blob_names
from sigcore.bags.older.weights import weighted_calibration

__all__ = [
    "CentredCalibration",
    "arrays_of_any_format",
    "assemble",
    "blob_names",
    "origins_held",
    "read_json_file",
    "weighted_calibration",
]
