"""A community's backtest for people."""

from gridkeel.report import backtests
from gridkeel.report.answers import days_of, in_period, money, per_year
from gridkeel.report.community.accounts import account_blocks, against_alone, bill_table, losers, warnings
from gridkeel.report.page import Page
from gridkeel.report.table import Table, number
from gridkeel.report.terminal import listed
from gridkeel.studies.community.backtest import CommunityBacktest


def headline(result: CommunityBacktest) -> str:
    if result.saving is None or result.subject == "alone":
        return backtests.headline(result)
    return f"{backtests.headline(result)} It cost {against_alone(result.saving, result.site.currency)}."


def summary(result: CommunityBacktest) -> list[str | Table]:
    _, *rest = backtests.summary(result)
    bills = [bill_table(result.community, result.bills)] if result.bills else []
    losing = listed("loses", losers(result.community, result.bills))
    return [f"{result.site.name}: {headline(result)}", *rest[:-1], *bills, losing, rest[-1]]


def page(result: CommunityBacktest) -> Page:
    made = backtests.page(result)
    if result.saving is not None and result.subject != "alone":
        days = days_of(result)
        amount = money(abs(result.saving) * (per_year(days) or 1.0), result.site.currency)
        outcome = f"{'saved' if result.saving >= 0 else 'lost'} {amount} {in_period(days)}"
        made.lead, made.detail = f"Together, the members would have {outcome} against each alone.", headline(result)
    if result.accounts and result.saving is not None:
        made.figures = [("Saved against alone", f"{number(result.saving, 0)} {result.site.currency}"), *made.figures]
        made.blocks[:0] = account_blocks(result.community, result.accounts, result.bills)
        made.warnings = [*made.warnings, *warnings(result.community, result.bills)]
    return made
