"""Analysis scale by scale, with optional alignment of displaced features."""
