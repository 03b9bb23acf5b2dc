"""The uncertainty of estimates: the delta method, profiles, the bootstrap and shares of variance."""
