! Rank 1 works before a call that goes through a wrapper, and then before one in the small main program.
subroutine synchronise(error)
  use mpi
  integer :: error
  call MPI_Barrier(MPI_COMM_WORLD, error)
  if (error /= MPI_SUCCESS) stop 1
end subroutine

program wrapped
  use mpi
  integer :: rank, error
  call MPI_Init(error)
  call MPI_Comm_rank(MPI_COMM_WORLD, rank, error)
  if (rank == 1) call sleep(2)
  call synchronise(error) ! PLANTED
  if (rank == 1) call sleep(1)
  call MPI_Barrier(MPI_COMM_WORLD, error)
  call MPI_Finalize(error)
end program
