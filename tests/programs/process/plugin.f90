! Keeps a unit open between two calls.
subroutine plugin_open(rank) bind(c)
  integer, value :: rank
  character(20) :: name
  write (name, '(a,i0)') 'unit.', rank
  open (10, file=name)
end subroutine

subroutine plugin_write(rank) bind(c)
  integer, value :: rank
  write (10, '(i0)') rank
  close (10)
end subroutine
