"""A measured rate and how far it can be trusted."""

from dataclasses import dataclass

from scipy import special


@dataclass(frozen=True)
class Rate:
    hits: int
    trials: int

    @property
    def value(self) -> float:
        return self.hits / max(self.trials, 1)

    def lower(self, risk: float = 0.025) -> float:
        """Clopper-Pearson: the true rate is below this with a chance of at most `risk`."""
        return float(special.betaincinv(self.hits, self.trials - self.hits + 1, risk)) if self.hits else 0.0

    def upper(self, risk: float = 0.025) -> float:
        return 1 - Rate(self.trials - self.hits, self.trials).lower(risk)
