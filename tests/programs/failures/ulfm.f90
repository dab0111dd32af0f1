! The survivors of a failure agree and shrink, through both Fortran modules.
subroutine old_style(left)
  use mpi
  use mpi_ext
  integer :: left, survivors, ierror
  call MPI_Barrier(MPI_COMM_WORLD, ierror)
  if (ierror /= MPIX_ERR_PROC_FAILED) error stop 'the barrier did not fail'
  call MPIX_Comm_shrink(MPI_COMM_WORLD, survivors, ierror)
  call MPI_Comm_size(survivors, left, ierror)
end subroutine

program recover
  use mpi_f08
  use mpi_f08_ext, only: MPIX_Comm_agree, MPIX_Comm_revoke
  integer :: left, flag, acknowledged
  logical :: revoked
  call MPI_Init()
  call MPI_Comm_set_errhandler(MPI_COMM_WORLD, MPI_ERRORS_RETURN)
  call sleep(2)
  call old_style(left)
  call MPIX_Comm_revoke(MPI_COMM_WORLD)
  call MPIX_Comm_is_revoked(MPI_COMM_WORLD, revoked)
  call MPIX_Comm_ack_failed(MPI_COMM_WORLD, 9, acknowledged)
  flag = 5
  call MPIX_Comm_agree(MPI_COMM_WORLD, flag)
  print '(i0, 1x, l1, 2(1x, i0))', left, revoked, acknowledged, flag
  call MPI_Finalize()
end program
