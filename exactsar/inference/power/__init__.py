"""The power of the tests of λ, and the planning of a study."""
