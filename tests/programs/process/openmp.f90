! Each thread of each rank has its own threadprivate data, and can use the rank's units.
program teams
  use mpi
  use omp_lib
  implicit none
  integer, save :: own
  !$omp threadprivate(own)
  integer :: rank, level, error, wrong, total, value, line
  character(20) :: text
  real :: drawn

  call mpi_init_thread(mpi_thread_funneled, level, error)
  call mpi_comm_rank(mpi_comm_world, rank, error)
  write (text, '(a,i0)') 'unit.', rank
  open (10, file=text)
  !$omp parallel num_threads(3)
  own = 10 * rank + omp_get_thread_num()
  !$omp end parallel
  wrong = 0
  !$omp parallel num_threads(3) private(text, value, drawn) reduction(+:wrong)
  !$omp master
  call mpi_barrier(mpi_comm_world, error)
  !$omp end master
  call random_number(drawn)
  write (text, *) own
  !$omp barrier
  read (text, *) value
  if (value /= 10 * rank + omp_get_thread_num() .or. drawn < 0 .or. drawn >= 1) wrong = 1
  write (10, *) value
  !$omp end parallel
  rewind (10)
  total = 0
  do line = 1, 3
    read (10, *) value
    total = total + value
  end do
  close (10, status='delete')
  if (total /= 30 * rank + 3) wrong = 1
  call mpi_allreduce(wrong, total, 1, mpi_integer, mpi_sum, mpi_comm_world, error)
  if (rank == 0 .and. total == 0) print '(a)', 'teams ok'
  call mpi_finalize(error)
end program
