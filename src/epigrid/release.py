"""Which release this is."""

RELEASE = "0.2.0"
EARLIER_RELEASES = ("0.1.0",)  # what they stored opens, and goes on
