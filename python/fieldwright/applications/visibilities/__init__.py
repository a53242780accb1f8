"""The visibilities of a radio interferometer."""
