"""The planner's spreadsheets: tables to events, and plans to tables."""
