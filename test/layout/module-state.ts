import { readdirSync } from 'node:fs';
import { join, relative } from 'node:path';
import ts from 'typescript';

/** Instances of these, and zod's schemas, carry nothing from one call to the next. */
const VALUE_TYPES = /^(RegExp|TextEncoder|TextDecoder|RegistryError|Zod\w+)$/;
const WRITING_METHODS =
  /^(set|add|delete|clear|push|pop|shift|unshift|splice|sort|reverse|fill|copyWithin|memo)$/;

export function sourcesIn(folder: string): string[] {
  return readdirSync(folder, { recursive: true, encoding: 'utf8' })
    .filter((file) => file.endsWith('.ts'))
    .map((file) => join(folder, file));
}

/** What `files` could keep at module level, each as `file: name reason`. */
export function moduleStateIn(files: string[]): string[] {
  const { config } = ts.readConfigFile('tsconfig.json', ts.sys.readFile);
  const { options } = ts.convertCompilerOptionsFromJson(config.compilerOptions, '.');
  const program = ts.createProgram(files, options);
  const checker = program.getTypeChecker();
  const found: string[] = [];
  for (const file of files) {
    const visit = (node: ts.Node) => {
      const fault = faultOf(node, checker);
      if (fault) found.push(`${relative('.', file)}: ${fault}`);
      ts.forEachChild(node, visit);
    };
    visit(program.getSourceFile(file));
  }
  return found;
}

function faultOf(node: ts.Node, checker: ts.TypeChecker): string | undefined {
  const { Static, Ambient } = ts.ModifierFlags;
  // A field that is only declared has a type and no value.
  if (ts.isPropertyDeclaration(node) && (ts.getCombinedModifierFlags(node) & (Static | Ambient)) === Static)
    return `${node.name.getText()} is a static field`;
  if (ts.isVariableDeclaration(node) && isAtModuleLevel(node)) {
    const name = node.name.getText();
    if (!(ts.getCombinedNodeFlags(node) & ts.NodeFlags.Const)) return `${name} is not const`;
    const type = checker.getTypeAtLocation(node.name);
    if (isWritable(type, checker)) return `${name} is not read-only`;
    if (node.initializer && ts.isCallExpression(node.initializer) && type.getCallSignatures().length > 0)
      return `${name} is a closure`;
  }
  // `Readonly` and `as const` do not reach into an instance that a table holds.
  if (ts.isNewExpression(node) && isAtModuleLevel(node) && !ts.isVariableDeclaration(node.parent)) {
    const type = checker.getContextualType(node) ?? checker.getTypeAtLocation(node);
    if (!isValue(checker.getTypeAtLocation(node)) && isWritable(type, checker))
      return `new ${node.expression.getText()} is not read-only`;
  }
  const written = rootOf(writtenBy(node));
  return written && isModuleBinding(written, checker) ? `${written.text} is written to` : undefined;
}

function isAtModuleLevel(node: ts.Node): boolean {
  return !ts.findAncestor(node.parent, (outer) => ts.isFunctionLike(outer) || ts.isClassLike(outer));
}

function isValue(type: ts.Type): boolean {
  return VALUE_TYPES.test(type.getSymbol()?.name ?? '');
}

function isWritable(type: ts.Type, checker: ts.TypeChecker): boolean {
  if (type.isUnionOrIntersection()) return type.types.some((one) => isWritable(one, checker));
  if (type.flags & ts.TypeFlags.Any) return true;
  if (!(type.flags & ts.TypeFlags.Object) || isValue(type)) return false;
  // A typed array has no read-only form, so `Readonly` is taken at its word. A write is still caught.
  if (type.aliasSymbol?.name === 'Readonly' && !type.getProperty('delete')) return false;
  return (
    checker.getIndexInfosOfType(type).some(({ isReadonly }) => !isReadonly) ||
    type.getProperties().some((member) => isWritableMember(member, checker))
  );
}

function isWritableMember(member: ts.Symbol, checker: ts.TypeChecker): boolean {
  if (WRITING_METHODS.test(member.name) && checker.getTypeOfSymbol(member).getCallSignatures().length > 0)
    return true;
  if (member.flags & ts.SymbolFlags.Method) return false;
  // `as const` leaves no modifier to read, only a flag of the checker's.
  const { modifiers = [] } = member.valueDeclaration ?? {};
  return !(
    ts.getCheckFlags(member) & ts.CheckFlags.Readonly ||
    modifiers.some(({ kind }) => kind === ts.SyntaxKind.ReadonlyKeyword)
  );
}

/** The object that `node` changes, if it changes one. */
function writtenBy(node: ts.Node): ts.Expression | undefined {
  const { FirstAssignment, LastAssignment, PlusPlusToken, MinusMinusToken } = ts.SyntaxKind;
  if (ts.isBinaryExpression(node)) {
    const { kind } = node.operatorToken;
    return kind >= FirstAssignment && kind <= LastAssignment ? node.left : undefined;
  }
  if (ts.isPrefixUnaryExpression(node) || ts.isPostfixUnaryExpression(node))
    return [PlusPlusToken, MinusMinusToken].includes(node.operator) ? node.operand : undefined;
  if (ts.isDeleteExpression(node)) return node.expression;
  if (!ts.isCallExpression(node) || !ts.isPropertyAccessExpression(node.expression)) return undefined;
  if (node.expression.getText() === 'Object.assign') return node.arguments[0];
  return WRITING_METHODS.test(node.expression.name.text) ? node.expression.expression : undefined;
}

/** The `a` of `(a as T).b[c]`. */
function rootOf(node: ts.Expression | undefined): ts.Identifier | undefined {
  if (!node || ts.isIdentifier(node)) return node;
  return ts.isCallExpression(node) || ts.isNewExpression(node) ? undefined : rootOf(node.expression);
}

function isModuleBinding(name: ts.Identifier, checker: ts.TypeChecker): boolean {
  if (name.text === 'globalThis') return true;
  const [declaration] = checker.getSymbolAtLocation(name)?.declarations ?? [];
  return declaration !== undefined && isAtModuleLevel(declaration);
}
