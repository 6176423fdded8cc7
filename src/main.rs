// A request makes dozens of small allocations, and the C library's allocator takes twice as long as mimalloc.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    penstock::main()
}
