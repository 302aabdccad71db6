"""The `sizing` block: what may be bought, and on what terms."""

from typing import Annotated, Any, Self

from pydantic import ConfigDict, Field, model_validator

from gridkeel.model.settings import Conflict, NonNegative, Number, Positive, Settings, Share, check_order


class Product(Settings):
    """One thing that is on sale."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    name: str = Field(min_length=1, max_length=100, description="Its name in reports.")
    size: Positive = Field(description="How many units of size it is.")
    price: NonNegative = Field(description="Its whole price.")
    keys: dict[str, Any] = Field(
        {}, description="Keys of the asset that do not follow from its size, like `{max_charge_kw: 5}`."
    )


class SizedAsset(Settings):
    """The sizes, the prices and the life of one asset, which stands in `assets` as one unit of size."""

    unit: str | None = Field(None, max_length=20, description="What reports call one unit of size, like kWp.")
    min_size: NonNegative = Field(0.0, description="The least size. At 0, it may be left out.")
    max_size: NonNegative | None = Field(None, description="The greatest size. Needed unless there are `products`.")
    price: NonNegative | None = Field(None, description="For one unit of size. Needed unless there are `products`.")
    products: list[Product] = Field([], max_length=100, description="The choices, in place of any size at a `price`.")
    fixed_price: NonNegative = Field(0.0, description="Paid with each purchase, whatever its size: the installation.")
    grant: NonNegative = Field(0.0, description="A sum that is taken off the first purchase.")
    grant_share: Share = Field(0.0, description="A share that is taken off the first purchase.")
    upkeep_per_year: NonNegative = Field(0.0, description="For one unit of size.")
    life_years: Positive | None = Field(None, description="Of the three lives, the first to end counts.")
    life_cycles: Positive | None = Field(
        None, description="Of a storage. A cycle is energy in plus energy out, over twice the capacity."
    )
    life_hours: Positive | None = Field(None, description="Running hours. With no life given, it lasts `years`.")

    @model_validator(mode="after")
    def _has_choices(self) -> Self:
        if self.max_size is not None:
            check_order(self, "min_size", "max_size")
        if not self.products:
            for key in ("max_size", "price"):
                if getattr(self, key) is None:
                    raise Conflict(key, "is missing. Give max_size and price, or a list of products.")
        elif self.price is not None:
            raise Conflict("price", "stands beside products, which have their own. Remove it.")
        elif len({each.name for each in self.products}) < len(self.products):
            raise Conflict("products", "has a name twice. Give each its own.")
        elif not self.allowed_products:
            raise Conflict("products", "has none between min_size and max_size. Widen those.")
        return self

    @property
    def allowed_products(self) -> list[Product]:
        """Those within the limits of size, the smallest first."""
        most = float("inf") if self.max_size is None else self.max_size
        return sorted((each for each in self.products if self.min_size <= each.size <= most), key=lambda it: it.size)


class SizingTerms(Settings):
    """What `gridkeel size` may buy, and how it counts the money. Other commands take each asset as it is written."""

    years: Annotated[Positive, Field(ge=1, le=200)] = Field(20.0, description="The life of the project.")
    discount_rate: Share = Field(0.05, lt=1, description="A year. Running costs fall at each year's end.")
    price_growth_rate: Annotated[Number, Field(gt=-1, lt=1)] = Field(
        0.0, description="The yearly rise of the bill and the running costs, from the second year on."
    )
    max_lost_load_share: Share | None = Field(
        None, description="Of the year's energy. Default: no limit, and lost load is priced as in a backtest."
    )
    assets: dict[str, SizedAsset] = Field(min_length=1, max_length=30, description="By the name in `assets`.")
