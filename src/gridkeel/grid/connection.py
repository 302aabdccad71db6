"""The connection to the grid."""

from math import inf

from pydantic import Field

from gridkeel.model.component import MARKETS, Market
from gridkeel.model.devices.device import Device
from gridkeel.model.limits import PowerLimit, in_step, over_horizon
from gridkeel.model.operation import Metered, Outcome, StepContext
from gridkeel.model.problem import Problem


@MARKETS.register("grid")
class Grid(Market):
    """The connection. With both limits at 0, the site is an island. The meter never imports and exports at once."""

    max_import_kw: PowerLimit | None = Field(None, description="The most the site may take. Default: no limit.")
    max_export_kw: PowerLimit | None = Field(None, description="The most the site may feed in. Default: no limit.")
    device: Device | None = Field(None, description="How the meter is reached when the site runs live.")

    @property
    def limits_kw(self) -> tuple[float, float]:
        """The most import and the most export. Of a series, its highest value."""
        return (
            inf if self.max_import_kw is None else self.max_import_kw,
            inf if self.max_export_kw is None else self.max_export_kw,
        )

    def build(self, model: Problem, state: None) -> None:
        model.meter.connect(*(over_horizon(each, model) for each in self.limits_kw))

    def apply_limits(self, state: None, now: StepContext) -> None:
        max_import_kw, max_export_kw = self.limits_kw
        now.max_import_kw = min(now.max_import_kw, in_step(max_import_kw, now))
        now.max_export_kw = min(now.max_export_kw, in_step(max_export_kw, now))

    def settle(self, state: None, metered: Metered, now: StepContext) -> Outcome:
        grid_kw = metered.grid_kw
        beyond_kw = max(grid_kw - now.max_import_kw, -grid_kw - now.max_export_kw, 0.0)
        tallies = {
            "import_kwh": max(grid_kw, 0.0) * now.hours,
            "export_kwh": max(-grid_kw, 0.0) * now.hours,
            "beyond_connection_kwh": beyond_kw * now.hours if beyond_kw > 1e-6 else 0.0,
        }
        return Outcome(None, tallies=tallies)
