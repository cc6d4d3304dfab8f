"""Hijazi and Ros's receiver for OFDM whose path gains change within a symbol.

Equation numbers are those of their paper in IEEE Transactions on Communications 58(1), 2010.
"""
