"""Laws of quadratic forms to any number of digits, in ball arithmetic.

Everything here returns a ball that holds the true value, at flint's current precision.
`balls.enclose` raises that precision until the ball fixes the digits that were asked for.
"""
