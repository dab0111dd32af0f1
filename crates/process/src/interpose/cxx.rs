//! The C++ runtime's settings. Each is one word in its data that has no name, and is found when it first changes.

use crate::loader::runtime_state::make_private_where_stored;
use crate::switch::running::on_rank_thread;

rebind! {
    /// `std::set_terminate`.
    fn _ZSt13set_terminatePFvvE(handler: usize) -> usize, if on_rank_thread() => {
        make_private_where_stored("terminate", handler, || _ZSt13set_terminatePFvvE::real(handler))
    }

    /// `std::set_new_handler`.
    fn _ZSt15set_new_handlerPFvvE(handler: usize) -> usize, if on_rank_thread() => {
        make_private_where_stored("new handler", handler, || _ZSt15set_new_handlerPFvvE::real(handler))
    }

    /// `std::locale::global`. A locale is one pointer.
    fn _ZNSt6locale6globalERKS_(previous: usize, locale: &usize) -> usize, if on_rank_thread() => {
        make_private_where_stored("locale", *locale, || _ZNSt6locale6globalERKS_::real(previous, locale))
    }
}
