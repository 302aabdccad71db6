"""One reserve product: what it asks of the seller, and what it pays."""

from datetime import timedelta
from functools import cached_property
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, PrivateAttr, model_validator

from gridkeel.errors import suggest
from gridkeel.markets.day_ahead import BlockLength, Gate, check_fits
from gridkeel.markets.reserves import presets
from gridkeel.markets.reserves.activation import CallModel, Droop
from gridkeel.markets.shares import ACCEPTED_KEY, AcceptedShare, Converted, Within, checked_share
from gridkeel.model.operation import StepContext
from gridkeel.model.problem import Problem
from gridkeel.model.series import Measures, RealTimePrice, Series, Signal, StatedPower
from gridkeel.model.series_forms import FromFile, LoadContext
from gridkeel.model.settings import Conflict, Duration, NonNegative, Positive, Settings, Share, auto
from gridkeel.timeseries.timeline import DAY_S, Floats, Span, Timeline

UP, DOWN = 0, 1
POOL = "add `aggregator: true` under `reserves`"


class Need(NamedTuple):
    """What a kW sold takes in one direction."""

    power: float
    margin: float  # further power, to restore the charge with
    hours: float


class Product(Settings):
    """Capacity that is held for a block, and called at short notice. Up is less import, or more export."""

    preset: presets.Preset | None = Field(
        None,
        description="A Nordic product whose rules fill the keys left out. Default: the product's name, if it is one.",
    )
    capacity_price_per_kw_hour: Annotated[Series, Measures("currency/kW/h", "after", "price")] = Field(
        description="What a kW held for an hour earns. From a file, it is known once the gate has closed."
    )
    direction: Literal["up", "down", "symmetric"] | None = Field(None, description="Which way it may be called.")
    block: BlockLength = Field("1h", validate_default=True, description="How long each bid holds.")
    endurance: Duration = Field(
        "1h",
        json_schema_extra=auto,
        validate_default=True,
        description="How long a full call must be able to last. `auto`: the preset's, or 1h.",
    )
    activation_time: Duration | None = Field(
        None,
        description="How soon a full call must be met. An asset holds only what it can reach in that time. Default: "
        "the preset's, or any time.",
    )
    extra_power: NonNegative = Field(
        0.0,
        json_schema_extra=auto,
        description="Further kW kept free for each kW sold, to restore the charge. `auto`: the preset's, or 0.",
    )
    opposite_power: NonNegative = Field(
        0.0,
        json_schema_extra=auto,
        description="The same in the direction that is not sold. `auto`: the preset's, or 0.",
    )
    min_bid_kw: NonNegative = Field(
        0.0, json_schema_extra=auto, description="The least bid. `auto`: the preset's, or 0."
    )
    bid_step_kw: NonNegative = Field(
        0.0, json_schema_extra=auto, description="Bids are multiples of this. `auto`: the preset's, or 0."
    )
    max_bid_kw: NonNegative | None = Field(None, description="The most to bid, such as the prequalified power.")
    gate_closure: Gate = Field(
        "12:00",
        json_schema_extra=auto,
        validate_default=True,
        description="When tomorrow's bids are due. `auto`: the preset's, or 12:00.",
    )
    energy_price_per_kwh: RealTimePrice | None = Field(
        None,
        description="Earned for energy called up, and paid for energy called down. Default: it is ordinary energy.",
    )
    down_energy_price_per_kwh: RealTimePrice | None = Field(None, description="Where the price down is another.")
    penalty_factor: float = Field(
        2.0, ge=1, le=1000, description="Capacity that fails pays back this many times what it earned in that step."
    )
    penalty_per_kwh: NonNegative = Field(0.0, description="A further penalty on called energy that is not delivered.")
    assets: list[str] | None = Field(None, min_length=1, description="Which may hold it. Default: all that can.")
    sold_kw: StatedPower | None = Field(
        None, description="Capacity that is already sold, by the one asset in `assets`. Where given, nothing is bid."
    )
    accepted_share: AcceptedShare | None = Field(None, description=ACCEPTED_KEY)
    activation: Annotated[Series, Measures("")] | None = Field(
        None, description="The share called, from 0 to 1; if symmetric, from −1 (down) to 1 (up)."
    )
    frequency_hz: Annotated[Series, Measures("Hz")] | None = Field(
        None, description="In place of `activation`. Each reading counts, however short."
    )
    nominal_hz: Positive = Field(50.0, description="The grid's nominal frequency.")
    response_hz: tuple[NonNegative, NonNegative] | None = Field(
        None, description="How far from nominal the response starts, and how far it is full."
    )
    call_probability: Share = Field(
        1.0,
        json_schema_extra=auto,
        description="With neither series: the chance that a step is called. `auto`: the preset's, or 1.",
    )
    call_depth: Share = Field(
        1.0,
        json_schema_extra=auto,
        description="With neither series: a call is uniform up to this share. `auto`: the preset's, or 1.",
    )
    planned_activation: Literal["history", "uniform"] = Field(
        "history",
        description="What plans expect. `history`: a forecast of the series, or else the two keys above. `uniform`: "
        "any share up to a full call is as likely.",
    )

    _seed: tuple[int, ...] = PrivateAttr(())

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.activation and self.frequency_hz:
            raise Conflict("frequency_hz", "says the same as `activation`. Keep one of them.")
        if self.down_energy_price_per_kwh and not self.energy_price_per_kwh:
            raise Conflict("down_energy_price_per_kwh", "needs `energy_price_per_kwh` too. Add it, or use that key.")
        if self.sold_kw and len(self.assets or ()) != 1:
            raise Conflict("sold_kw", "needs the one asset that holds it. Add `assets: [NAME]`.")
        if self.response_hz and self.response_hz[0] > self.response_hz[1]:
            raise Conflict("response_hz", "is full before it starts. Write the smaller distance first: [0.1, 0.5].")
        return self

    def with_preset(self, name: str, country: presets.Country, timeline: Timeline) -> Self:
        if self.preset is None and name not in presets.SWEDEN:
            return self
        rules = presets.preset(self.preset or name, country)
        ahead_s = timeline.fixed_offset_s - Timeline(presets.ZONE, 3600).fixed_offset_s
        rules["gate_closure"] = min(max(rules["gate_closure"] + ahead_s, 0), DAY_S - 1)
        return self.model_copy(update={key: value for key, value in rules.items() if key not in self.model_fields_set})

    def loaded(self, loading: LoadContext, seed: tuple[int, ...], *, is_pooled: bool) -> Self:
        self._check(loading, is_pooled=is_pooled)
        price = self.capacity_price_per_kw_hour
        changes: dict[str, Any] = {
            "capacity_price_per_kw_hour": Series(price.form, price.quantity._replace(published=self.gate_closure + 1)),
            "activation": self._activation(),
            "frequency_hz": None,
            "accepted_share": checked_share(self.accepted_share),
        }
        product = self.model_copy(update=changes | ({"min_bid_kw": 0.0, "bid_step_kw": 0.0} if is_pooled else {}))
        product._seed = seed
        return product

    def _check(self, loading: LoadContext, *, is_pooled: bool) -> None:
        if self.direction is None:
            known = ", ".join(presets.SWEDEN)
            raise Conflict("direction", f"is missing. Add up, down or symmetric, or a `preset`: {known}.")
        check_fits("block", self.block, loading.timeline)
        for name in self.assets or ():
            if name not in loading.asset_names:
                raise Conflict("assets", f"the site has no asset '{name}'. {suggest(name, loading.asset_names)}")
        if self.max_bid_kw and self.max_bid_kw < self.min_bid_kw and not is_pooled:
            raise Conflict("max_bid_kw", f"is below the least bid of {self.min_bid_kw:g} kW. Raise it, or {POOL}.")
        form = self.capacity_price_per_kw_hour.form
        published = form.published if isinstance(form, FromFile) else None
        if published == "always" or (isinstance(published, int) and published <= self.gate_closure):
            raise Conflict(
                "capacity_price_per_kw_hour.published",
                "a reserve's price is never known before its gate closes. Remove it, or give a later time.",
            )

    def _activation(self) -> Series | None:
        if self.activation:
            least = -1.0 if self.direction == "symmetric" else 0.0
            return Series(Converted(self.activation.form, Within(least)), self.activation.quantity)
        if not self.frequency_hz:
            return None
        if not self.response_hz:
            raise Conflict("frequency_hz", "needs to know how the product responds. Add `response_hz: [0.1, 0.5]`.")
        droop = Droop(self.nominal_hz, *self.response_hz, str(self.direction))
        return Series(Converted(self.frequency_hz.form, droop), self.frequency_hz.quantity)

    def signals(self) -> list[Signal]:
        series = (self.capacity_price_per_kw_hour, self.energy_price_per_kwh, self.down_energy_price_per_kwh)
        return [Signal(each, each.quantity.shape) for each in (*series, self.activation) if each]

    @cached_property
    def needs(self) -> tuple[Need, Need]:
        """What a kW sold needs: up, then down."""
        sold = Need(1.0, self.extra_power, self.endurance / timedelta(hours=1))
        other = sold if self.direction == "symmetric" else Need(0.0, self.opposite_power, 0.0)
        return (other, sold) if self.direction == "down" else (sold, other)

    @cached_property
    def calls(self) -> CallModel:
        return CallModel(self.call_probability, self.call_depth, self.direction == "symmetric", self._seed)

    def given_kw(self, span: Span) -> Floats:
        """Return `sold_kw` by step; NaN where it says nothing."""
        return np.full(len(span), np.nan) if self.sold_kw is None else np.maximum(self.sold_kw.given(span), 0.0)

    def called_share(self, now: StepContext) -> float:
        """Return the share of the capacity sold that is called in this step. Up is positive."""
        share = now.value(self.activation) if self.activation else float(self.calls.over(now.step, now.step + 1)[0])
        return -share if self.direction == "down" else share

    def planned_shares(self, model: Problem) -> tuple[Floats, Floats]:
        """The shares called up and down, by scenario and step, or their means where no asset can adapt."""
        is_uniform = self.planned_activation == "uniform" and not model.information.perfect_foresight
        calls = CallModel(1.0, 1.0, self.calls.is_symmetric, self._seed) if is_uniform else self.calls
        if self.activation and not is_uniform:
            shares = model.series(self.activation).clip(-1.0 if calls.is_symmetric else 0.0, 1.0)
        elif model.information.perfect_foresight:
            shares = calls.over(model.span.start, model.span.stop)[None]
        elif model.information.full_recourse:
            shares = calls.draw(model.shape, 1, model.span.start)
        else:
            each_way = np.full((1, model.steps), calls.mean / (1 + calls.is_symmetric))
            return each_way * self.needs[UP].power, each_way * self.needs[DOWN].power
        shares = -shares if self.direction == "down" else shares
        up, down = np.maximum(shares, 0.0), np.maximum(-shares, 0.0)
        return (up, down) if model.information.full_recourse else (model.mean(up), model.mean(down))

    def energy_price(self, side: int) -> Series | None:
        return (self.down_energy_price_per_kwh if side == DOWN else None) or self.energy_price_per_kwh
