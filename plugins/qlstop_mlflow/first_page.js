// Runs before mlflow's own scripts, and makes a reader's first choices for them.
function openFirstPage(first) {
  localStorage.setItem("mlflow.workflowType_v1", '"machine_learning"');
  localStorage.setItem("mlflow.assistant.fab.autoOpenedOnFirstLoad_v1", "true"); // Its panel stays shut.
  if (!first) return;
  location.hash ||= first.address;

  // Once for each launch: our columns come first, the reader's own stay, and the newest sweep unfolds.
  if (localStorage.getItem("qlstop.launch") === first.launch) return;
  localStorage.setItem("qlstop.launch", first.launch);
  const key = `MLflowLocalStorage-1.1-ExperimentPage-${JSON.stringify([first.experiment])}-ReactComponentState`;
  const view = JSON.parse(localStorage.getItem(key) ?? "{}");
  const ours = Object.keys(first.columnWidths);
  view.selectedColumns = [...new Set([...ours, ...(view.selectedColumns ?? [])])];
  view.columnOrder = view.columnOrder?.length ? view.columnOrder : ours;
  view.columnWidths = { ...first.columnWidths, ...view.columnWidths };
  view.runsExpanded = { ...view.runsExpanded, ...(first.sweep && { [first.sweep]: true }) };
  localStorage.setItem(key, JSON.stringify(view));
}
