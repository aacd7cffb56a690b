"""The screens. They hold no measurement logic: whatever they do, a script can."""
