"""Campaigns and benchmarks that drive a built `lockstep` with real compilers. See docs/trust.md."""
