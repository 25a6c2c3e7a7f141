"""The links that a scenario can name, by their `kind`."""

from ironwood_sim.links.base import LinkSpec
from ironwood_sim.links.ieee802154 import Ieee802154
from ironwood_sim.links.lorawan import Lorawan
from ironwood_sim.links.nbiot import NbIot
from ironwood_sim.links.plain import Plain

KINDS: dict[str, type[LinkSpec]] = {
    "plain": Plain,
    "802.15.4": Ieee802154,
    "lorawan": Lorawan,
    "nb-iot": NbIot,
}
