from threadpoolctl import threadpool_info, threadpool_limits

from risisac.blas import one_blas_thread


def threads():
    return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}


def test_blas_has_one_thread_inside_and_the_callers_number_afterwards():
    with threadpool_limits(2, user_api="blas"):
        before = threads()
        with one_blas_thread():
            assert threads() <= {1}
        assert threads() == before
