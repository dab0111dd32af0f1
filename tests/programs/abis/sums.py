"""Sums the ranks as objects and as arrays."""

import numpy
from mpi4py import MPI

world = MPI.COMM_WORLD
array = numpy.full(3, world.rank, dtype="f8")
world.Allreduce(MPI.IN_PLACE, array)
total = world.allreduce(world.rank)
if world.rank == 0:
    print(total, array.sum())
