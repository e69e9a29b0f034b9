"""Places a curve's nodes anew, where they are needed. Their number stays."""
