from .search import reach as reach_with_effort
