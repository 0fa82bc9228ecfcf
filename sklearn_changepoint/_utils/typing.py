"""Short names for the types that recur."""

from collections.abc import Callable, Iterable
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
# Like the built-in map, but it may run elsewhere and returns a list.
Mapper = Callable[[Callable[..., Any], Iterable[Any]], list[Any]]
