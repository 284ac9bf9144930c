"""Drawing and scoring one frame."""
