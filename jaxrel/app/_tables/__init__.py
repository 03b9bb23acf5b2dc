"""Tables as people save them, read with no row dropped or misread in silence."""
