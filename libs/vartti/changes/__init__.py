"""What a job must look at."""
