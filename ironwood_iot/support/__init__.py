"""Small pieces that know nothing of Ironwood and that every layer may use."""
