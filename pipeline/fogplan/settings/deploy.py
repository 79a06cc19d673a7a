"""The `[deploy]` section: what a deployment must achieve."""

from typing import Annotated, Self

from pydantic import Field, field_validator, model_validator

from fogplan.settings.base import NonNegative, Section


class DeploySettings(Section):
    """What `fogplan deploy` must achieve. Give `on_time` or `budget`; with neither, it takes the curve's
    knee."""

    on_time: Annotated[float, Field(gt=0)] | None = None
    """A share such as 0.9: find the cheapest purchase that has so many requests on time."""
    budget: NonNegative | None = None
    """Find the purchase with the most requests on time at this cost or less."""
    instants: Annotated[int, Field(ge=1)] | None = None
    """How many instants to plan on. More make the plan truer and slower. By default it follows the number of
    sites."""
    taxi_batches: Annotated[int, Field(ge=1, le=20)] = 8
    """The taxis are offered in so many equal steps."""

    @field_validator("on_time")
    @classmethod
    def _is_a_share(cls, share: float | None) -> float | None:
        if share is not None and share > 1:
            raise ValueError("it is a share of the requests, at most 1; write 90% as 0.9")
        return share

    @model_validator(mode="after")
    def _one_goal(self) -> Self:
        if self.on_time is not None and self.budget is not None:
            raise ValueError("give on_time or budget, but not both")
        return self
