"""The problem as a mixed-integer linear programme, solved by HiGHS."""
