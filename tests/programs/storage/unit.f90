! Writes 8,000,000 bytes to a Fortran unit and reads them back, and prints the seconds.
program unit
  use mpi_f08
  real(8), allocatable :: values(:)
  integer :: rank
  character(16) :: name
  call MPI_Init()
  call MPI_Comm_rank(MPI_COMM_WORLD, rank)
  allocate (values(1000000), source=1d0)
  write (name, '(a, i0)') 'data-', rank
  open (10, file=name, form='unformatted')
  write (10) values
  close (10)
  open (10, file=name, form='unformatted')
  read (10) values
  close (10)
  print '(f12.9)', MPI_Wtime()
  call MPI_Finalize()
end program
