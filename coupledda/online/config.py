"""The configuration of an online run: that of a cycle, whose model is the caller."""

from typing import Self

from pydantic import model_validator

from coupledda.cycling.config import CycleConfig

_SCHEDULE = {"start", "interval", "count", "window"}


class OnlineConfig(CycleConfig):
    """Of `cycle`, only the times apply."""

    @model_validator(mode="after")
    def _check_online(self) -> Self:
        for key in sorted(self.cycle.model_fields_set - _SCHEDULE):
            raise ValueError(f".cycle.{key}: online, the model runs itself. Remove this key.")
        for key in sorted(self.model_fields_set & {"output", "report"}):
            raise ValueError(f".{key}: an online run writes no files. Remove this key.")
        for name, settings in self.components.items():
            for key in sorted(settings.model_fields_set & {"background", "members", "member_dim"}):
                raise ValueError(
                    f".components.{name}.{key}: the model hands over its members. Remove this key."
                )
        return self
