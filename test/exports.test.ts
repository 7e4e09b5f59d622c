import { join } from 'node:path';
import ts from 'typescript';
import { expect, test } from 'vitest';
import { ROOT } from './support/helpers.ts';

test('every type in a public signature can be imported', () => {
  const entries = ['index', 'bullmq'].map((name) => join(ROOT, `dist/${name}.d.ts`));
  const program = ts.createProgram(entries, { module: ts.ModuleKind.NodeNext, types: [] });
  const checker = program.getTypeChecker();
  const resolved = (symbol) => (symbol?.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol);
  const exportsOf = (file) => checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(file)));
  const exported = new Set(entries.flatMap(exportsOf).map(resolved));
  const [seen, missing] = [new Set(exported), new Set()];

  function visit(node, isBase) {
    // How a type is computed is no part of a signature, and neither is the name of what it extends.
    if (ts.isConditionalTypeNode(node) || ts.isMappedTypeNode(node)) return;
    const name = ts.isTypeReferenceNode(node)
      ? node.typeName
      : ts.isExpressionWithTypeArguments(node) && node.expression;
    const symbol = name && resolved(checker.getSymbolAtLocation(name));
    const isOwn = symbol?.declarations?.[0].getSourceFile().fileName.startsWith(join(ROOT, 'dist'));
    if (isOwn && !(symbol.flags & ts.SymbolFlags.TypeParameter)) {
      if (!isBase && !exported.has(symbol)) missing.add(symbol.name);
      seen.add(symbol);
    }
    const isMember = ts.isClassElement(node) || ts.isTypeElement(node);
    const isBaseInside = !isMember && (isBase || ts.isHeritageClause(node) || ts.isTypeAliasDeclaration(node));
    ts.forEachChild(node, (child) => visit(child, isBaseInside));
  }

  for (const symbol of seen) for (const declaration of symbol.declarations) visit(declaration, false);
  expect(seen.size).toBeGreaterThan(exported.size);
  expect([...missing]).toEqual([]);
});
