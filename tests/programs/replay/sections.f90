! A nonblocking collective on array sections, whose request the bindings replace by one that copies them back.
program sections
  use mpi_f08
  implicit none
  integer, asynchronous :: given(200), taken(200)
  type(MPI_Request) :: request

  call MPI_Init()
  given = 1
  call MPI_Iallreduce(given(1::2), taken(1::2), 100, MPI_INTEGER, MPI_SUM, MPI_COMM_WORLD, request)
  call MPI_Wait(request, MPI_STATUS_IGNORE)
  call MPI_Finalize()
end program
