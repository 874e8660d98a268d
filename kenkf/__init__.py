"""kenkf."""
