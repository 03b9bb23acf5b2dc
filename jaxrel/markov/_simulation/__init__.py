"""An event simulator for state models and for systems of ageing components."""
