"""`jaxrel check`: every engine on the device, against float64 on the CPU."""
