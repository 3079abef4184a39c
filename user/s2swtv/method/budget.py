"""How long and how fast to train."""

from dataclasses import dataclass

from ..parameters import Settings

REFERENCE_SAMPLES = 256 * 256
COLD_STEPS, COLD_RATE = 4, 1.5e-3  # random weights need more steps, and larger ones


@dataclass(frozen=True)
class Budget:
    masked_steps: int
    refined_steps: int
    learning_rate: float

    @property
    def steps(self) -> int:
        return self.masked_steps + self.refined_steps


def plan(settings: Settings, live_samples: int, is_later: bool, is_cold: bool) -> Budget:
    recipe = settings.recipe
    steps = settings.niter2 if is_later else settings.niter
    is_paper = recipe.network == "paper"
    if steps is None:
        # Small slices soon overfit. Large ones repeat themselves, so they need fewer steps for each sample.
        size = live_samples / REFERENCE_SAMPLES
        scale = 1 if is_paper else min(size, size**0.5) * (COLD_STEPS if is_cold else 1)
        steps = max(round((recipe.later_steps if is_later else recipe.steps) * scale), 1)
    masked = round(steps * (0.3 if is_cold else recipe.masked_share)) if settings.refine else steps
    return Budget(masked, steps - masked, COLD_RATE if is_cold and not is_paper else recipe.learning_rate)
