"""`Lake`. With `Summary`, `Refusal` and `WrongCall`, it is Vartti's public surface."""

from vartti.commands import Commands, Location
from vartti.common.summary import Summary


class Lake(Commands):
    """A lake, in a folder, at an object-store URI or in `catalog.schema`. Every command is a method.

    Without `spark`, it uses the active session, or starts a local one when first needed. `conf` is a TOML file or a
    mapping that overrides `conf/`. Times need a zone. A method that cannot do its work raises `Refusal`.
    """

    def demo(
        self,
        *,
        prices: Location | None = None,
        points: int | None = None,
        seed: int = 1,
        out: Location | None = None,
        smoke: bool = False,
    ) -> Summary:
        """Makes a small synthetic market in this lake, settles it and bills it. `smoke` then tries the platform."""
        from vartti.demo.run import demo
        from vartti.demo.smoke import try_the_platform

        summary = demo(self, prices=prices, points=points, seed=seed, out=out)
        return try_the_platform(self, self._store, self._conf, summary) if smoke else summary
