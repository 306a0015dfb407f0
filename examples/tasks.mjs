// Example handlers. Each exported function is the task of that name.

function show(args, context, result) {
  console.log(`  ${context.code}: ${context.name}(${args.join(", ")}) = ${result}`);
  return result;
}

export function greet(args, context) {
  return show(args, context, `Hello, ${args[0]}!`);
}

export function add(args, context) {
  const sum = args.reduce((total, number) => total + number, 0);
  return show(args, context, sum);
}

export function multiply(args, context) {
  const product = args.reduce((total, number) => total * number, 1);
  return show(args, context, product);
}
