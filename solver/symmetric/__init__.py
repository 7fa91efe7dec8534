"""Fields with the symmetries of the Taylor–Green flow, held in 1/32 of the space.

Such a field is even about 0 and π along each axis, so it is a series of cos·cos·cos. Its kx, ky and
kz are all even or all odd, which splits it into two parts, ψ = E + O. Both are known from their
values on the cube [0, π/2]³, and ψ(x + π, y, z) = E − O. See Nore, Abid and Brachet, Phys. Fluids
9, 2644 (1997).
"""
