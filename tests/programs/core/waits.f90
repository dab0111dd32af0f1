! Rank 0 polls, with a time-out on the system clock, for rank 1, which sleeps for 100 s.
program waits
  use mpi_f08
  implicit none
  type(MPI_Request) :: request
  integer :: rank, value
  integer(8) :: turns, start, now, rate
  logical :: flag

  call MPI_Init()
  call MPI_Comm_rank(MPI_COMM_WORLD, rank)
  if (rank == 1) then
    call sleep(100)
    call MPI_Send(rank, 1, MPI_INTEGER, 0, 0, MPI_COMM_WORLD)
  else
    call MPI_Irecv(value, 1, MPI_INTEGER, 1, 0, MPI_COMM_WORLD, request)
    call system_clock(start, rate)
    now = start
    do while (now - start < 40 * rate)
      call MPI_Iprobe(MPI_ANY_SOURCE, 1, MPI_COMM_WORLD, flag, MPI_STATUS_IGNORE)
      call system_clock(now)
    end do
    print '(f0.3)', MPI_Wtime()
    turns = 0
    do while (.not. flag)
      call MPI_Test(request, flag, MPI_STATUS_IGNORE)
      turns = turns + 1
    end do
    print '(f0.3, 1x, f0.3)', MPI_Wtime(), turns * 27d-9
  end if
  call MPI_Finalize()
end program
