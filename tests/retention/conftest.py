from tests.durability.conftest import homes_lake

__all__ = ["homes_lake"]
