"""The settings behind the three studies of Nguyen et al. 2021. What is left out is the default."""

from typing import Any

_UNKNOWN_DETECTION = {"known": False, "probability": 80 / 90, "prior_strength": 90}
_BIRTH = {"kind": "adaptive", "rate": 1.0, "edge_gain": 2.0}

PRESETS: dict[str, dict[str, Any]] = {
    "paper_simulation": {
        "motion": {"constant_velocity_weight": 1.0},
        "division": {"directions": 1, "across_bearing": True},
        "clutter": {"rate": 30},
        "birth": _BIRTH,
    },
    "paper_migration": {
        "detection": _UNKNOWN_DETECTION,
        "clutter": {"known": False},
        "birth": _BIRTH,
    },
    "paper_breast_cancer": {
        "field": {"upper": (2560, 1920)},
        "motion": {"acceleration_sd": 5, "diffusion_sd": 20},
        "measurement": {"sd": 10},
        "fate": {"normal": (0.03, 0.94, 0.03), "mitotic": (0.05, 0.05, 0.90)},
        "division": {"distance": 40, "position_sd": 10, "velocity_sd": 10},
        "detection": _UNKNOWN_DETECTION,
        "clutter": {"known": False, "survival": 0.5},
        "birth": _BIRTH,
    },
}
