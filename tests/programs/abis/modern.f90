! What Open MPI's mpi_f08 does in ways of its own: buffers, sentinels, comparisons and MPI_SIZEOF.
program modern
  use mpi_f08
  implicit none
  type(MPI_Comm) :: copy
  type(MPI_Request) :: requests(2)
  type(MPI_Status) :: statuses(2)
  integer :: rank, ranks, total, got, bytes
  real(8) :: table(2, 3)

  call MPI_Init()
  call MPI_Comm_dup(MPI_COMM_WORLD, copy)
  call MPI_Comm_rank(copy, rank)
  call MPI_Comm_size(copy, ranks)
  total = rank
  call MPI_Allreduce(MPI_IN_PLACE, total, 1, MPI_INTEGER, MPI_SUM, copy)
  call MPI_Isend(rank, 1, MPI_INTEGER, mod(rank + 1, ranks), 7, copy, requests(1))
  call MPI_Irecv(got, 1, MPI_INTEGER, MPI_ANY_SOURCE, MPI_ANY_TAG, copy, requests(2))
  call MPI_Waitall(2, requests, statuses)
  call MPI_Waitall(2, requests, MPI_STATUSES_IGNORE)
  call MPI_Sizeof(table, bytes)
  print '(6(i0, 1x), 2l2)', rank, total, got, statuses(2)%MPI_SOURCE, statuses(2)%MPI_TAG, bytes, &
    requests(1) == MPI_REQUEST_NULL, copy /= MPI_COMM_WORLD
  call MPI_Finalize()
end program
