"""All that passes between a member and its coordinator. The member calls, and the answer may keep it waiting."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

SCHEDULE_PATH, EXCHANGE_PATH = "/api/v1/community/schedule", "/api/v1/community/exchange"
MOST_BYTES = 4_000_000
MOST_SCENARIOS = 200

Amount = Annotated[float, Field(ge=-1e12, le=1e12)]
Amounts = list[Amount]
Seconds = Annotated[float, Field(ge=0, le=2**37)]


class Message(BaseModel):
    """Keys that a later version adds are passed over."""

    model_config = ConfigDict(allow_inf_nan=False, frozen=True)


class Terms(Message):
    """What holds for a whole negotiation. Prices are the shared meter's, by step."""

    negotiation: str
    time_s: Seconds
    scenarios: int = Field(ge=1, le=MOST_SCENARIOS)
    full_recourse: bool
    meter_feedback: bool
    is_netted: bool
    fee_per_kwh: Amount
    import_price_per_kwh: Amounts = Field(min_length=1)
    export_price_per_kwh: Amounts
    highest_price_per_kwh: Amount
    wants_headroom: bool


class Room(Message):
    """How far a member could leave its schedule, by step. Up is less exchange."""

    up_kw: Amounts
    down_kw: Amounts
    stored_kwh: Amounts
    room_kwh: Amounts


class Question(Message):
    """A `PriceSignal`. The last of a negotiation says that the member's latest schedule stands."""

    number: int
    terms: Terms
    size_kw: float = Field(gt=0)
    price_per_kwh: Amounts
    anchor_kw: Amounts
    stiffness: Amount
    friction_per_kwh: Amount = 0.0
    room_kw: tuple[Amounts, Amounts] | None = None
    penalty_per_kwh: Amount = 0.0
    held: Room | None = None  # what it is to keep free for reserves
    is_last: bool = False


class Call(Message):
    """What each of a member's calls says, so that no two sites are mixed that count differently."""

    time_s: Seconds
    step_s: int
    currency: str = Field(max_length=20)
    is_simulated: bool


class Schedule(Call):
    """A member's answer to a question. With no `answers`, it asks for the present one."""

    answers: int | None = None
    exchange_kw: list[Amounts] = []
    has_integers: bool = False
    room: Room | None = None
    response_s: Seconds = 0.0  # within which it can use all of that


class Exchange(Call):
    """A member's exchange at this moment, and the ranges in which it would move."""

    power_kw: Amount
    rest_kw: Amount
    follow_kw: tuple[Amount, Amount]  # to balance the shared meter
    defend_kw: tuple[Amount, Amount]  # to keep a shared limit
    rule_kw: Amount  # under the simple rule, against which savings are counted
    negotiation: str | None = Field(None, max_length=100)  # whose plan it follows


class Share(Message):
    """The exchange that a member is to hold, and the negotiation that waits for it, if any."""

    power_kw: Amount | None = None
    negotiation: str | None = None
