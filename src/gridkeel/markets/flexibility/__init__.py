"""Capacity that is sold to the grid operator."""

from gridkeel.markets.flexibility.flexibility import Flexibility, connection_kw, lacks_connection
from gridkeel.markets.flexibility.orders import MARKET, Order, OrderBook, Request, accept, book, imposed, revoke

__all__ = [
    "MARKET",
    "Flexibility",
    "Order",
    "OrderBook",
    "Request",
    "accept",
    "book",
    "connection_kw",
    "imposed",
    "lacks_connection",
    "revoke",
]
