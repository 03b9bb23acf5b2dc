"""What the packages above `systems` may use, beside its public names. None of it is promised to users."""

from jaxrel.systems._diagrams._network import Network
