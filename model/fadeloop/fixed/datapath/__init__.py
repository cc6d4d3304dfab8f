"""A kernel of fixed-point formats as a static datapath.

traced graph -> flow -+-> model:    read in integers, and in float64
                      +-> lowering -> operations -> schedule -> fadeloop.hdl.datapath
"""
