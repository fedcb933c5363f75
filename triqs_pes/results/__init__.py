"""What a fit returns: `Fit`, and its containers for blocks and batches."""
