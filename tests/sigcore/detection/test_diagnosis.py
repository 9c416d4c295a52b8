import numpy as np

from sigcore import Profile
from sigcore.detection import diagnosis


def test_settings_that_are_only_tried_give_no_warning_about_the_gpu(caplog):
    profile = Profile(scheme="kgw", toolkit="transformers", key=1, vocab_size=151_936, device="cuda")
    assert diagnosis.configured_z(profile, None, [(np.arange(5, dtype=np.int32), None)]) is not None
    assert "GPU" not in caplog.text
    profile.watermark(None)
    assert "GPU" in caplog.text
